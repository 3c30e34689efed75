"""A coupled FMU in a process of its own, for FMUs that would collide in one."""

import pickle
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast

from oracle_adapters.core.errors import SafesetError
from oracle_adapters.fmu.fmi.callbacks import MESSAGES, Messages
from oracle_adapters.fmu.fmi.instance import Ended
from oracle_adapters.fmu.fmi.ports import PortValue
from oracle_adapters.fmu.master.coupling import Partner
from oracle_adapters.fmu.master.member import Member, Role
from oracle_adapters.fmu.master.working_folder import in_working_folder
from oracle_adapters.support.running.sandbox import Sandbox

_LOADED_BY_NAME = re.compile(r".*\.(so(\.\d+)*|dll|dylib|py|pyc|pyd|jar)", re.IGNORECASE)


def place_members(roles: Sequence[Role]) -> list[Member]:
    """Each FMU stays in this process, where a step costs least, unless it could collide with one that is here."""
    members: list[Member] = []
    taken: set[str] = set()
    for role in roles:
        claims = set() if role.alone else _claims(role)
        if claims & taken:
            members.append(cast(Member, RemoteMember(role)))
        else:
            members.append(Member(role))
            taken |= claims
    return members


def _claims(role: Role) -> set[str]:
    """The names of what a process has only one of."""
    files: list[Path] = [*role.binary.parent.rglob("*"), *(role.folder / "resources").rglob("*")]
    names = {path.name.casefold() for path in files if path != role.binary and _LOADED_BY_NAME.fullmatch(path.name)}
    # Two different FMUs with this flag may well hold the same runtime of their tool.
    return names | ({"canBeInstantiatedOnlyOncePerProcess"} if role.description.once_per_process else set())


class RemoteMember:
    """Passes each method of Member on to a child process, which starts at the first call and again after `close`."""

    def __init__(self, role: Role) -> None:
        self._role = role
        self._packed = pickle.dumps(_ServedMember(role))
        self._sandbox: Sandbox | None = None

    def __getattr__(self, method: str) -> Any:
        return partial(self._call, method)

    def partner(self) -> Partner:
        return _RemotePartner(self._role, self._call)

    def finish(self) -> None:
        if self._sandbox is not None:
            self._call("finish")

    def is_crowded(self) -> bool:
        return self._sandbox is not None and bool(self._call("is_crowded"))

    def close(self) -> None:
        if self._sandbox is not None:
            self._sandbox.close()
            self._sandbox = None

    def _call(self, method: str, *arguments: object) -> Any:
        self._sandbox = self._sandbox or Sandbox(self._packed)
        try:
            value, error, said = self._sandbox.call_once("serve", method, arguments)
        except SafesetError:
            self.close()
            raise
        if said is not None:
            MESSAGES.add(said)
        if error is not None:
            raise error
        return value


class _RemotePartner(Partner):
    def __init__(self, role: Role, call: Callable[..., Any]) -> None:
        super().__init__([*map(PortValue, role.targets)], [*map(PortValue, role.sources)])
        self._call = call
        _fill(self.outputs, call("couple"))

    def step(self, time: float, target: float) -> None:
        _fill(self.outputs, self._call("step", time, target, [each.exact for each in self.inputs]))


class _ServedMember(Member):
    """The far side of a RemoteMember and its partner."""

    def serve(self, method: str, arguments: Sequence[object]) -> tuple[object, Exception | None, Messages | None]:
        """What the method returned or raised, and at the end of a simulation what the FMU has said."""
        value, error = None, None
        with in_working_folder():
            try:
                value = getattr(self, method)(*arguments)
            except (SafesetError, Ended) as raised:
                error = raised
        if method == "clear":
            MESSAGES.clear()
        return value, error, MESSAGES if method == "finish" else None

    def close(self) -> None:
        with in_working_folder():
            super().close()

    def couple(self) -> list[float]:
        """Returns the connected outputs, as `step` does."""
        self._partner = self.partner()
        return [each.exact for each in self._partner.outputs]

    def step(self, time: float, target: float, inputs: Sequence[float]) -> list[float]:
        _fill(self._partner.inputs, inputs)
        self._partner.step(time, target)
        return [each.exact for each in self._partner.outputs]


def _fill(numbers: Sequence[PortValue], values: Sequence[float]) -> None:
    for number, value in zip(numbers, values, strict=True):
        number.exact = value
