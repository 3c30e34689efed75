from verifier.wording import counted

__all__ = ["counted"]
