"""The labelling page's routes, and the guards on them. They serve page.js, and are no public interface."""

import base64
import hmac
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from flask import Flask, Response, abort, request, send_from_directory
from pydantic import BaseModel, ValidationError

from oracle_adapters.human.case_queue import CaseQueue, Change, QueueClosed, Statement, Text
from oracle_adapters.human.instructions import Instructions, outlook_in_words
from oracle_adapters.human.previews import Previews
from oracle_adapters.human.vocabulary import VERDICTS
from oracle_adapters.support.graphics import line_chart
from oracle_adapters.support.running.runner import UNASKED, Job

_STATIC = Path(__file__).with_name("static")
_LISTED = 30
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self';"
    " img-src data:; frame-ancestors 'none'; form-action 'none'; base-uri 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class _Visit(BaseModel):
    """What a page says of itself, several times a second."""

    page: Text
    name: Text = ""
    shown: list[Text] = []
    """The key of each of its forms. That of a new test is empty."""
    active: bool = False
    wants_case: bool = False


def make_app(
    instructions: Instructions, cases: CaseQueue, previews: Previews, secret: str, hosts: Collection[str]
) -> Flask:
    app = Flask(__name__, static_folder=None)
    _guard(app, secret, hosts)

    def describe(job: Job, said: Statement | None = None) -> dict[str, Any]:
        readings = [*map(asdict, instructions.readings(job.theta))]
        return {"id": job.id, "key": cases.key(job), "own": job.volunteered, "readings": readings, "said": _plain(said)}

    @app.get("/<_>/", defaults={"file": "page.html"})
    @app.get("/<_>/<any('page.js', 'page.css'):file>")
    def static(_: str, file: str) -> Response:
        # The system's own table of types can be wrong, on Windows above all.
        kind = {"html": "text/html", "js": "text/javascript", "css": "text/css"}[file.partition(".")[2]]
        return send_from_directory(_STATIC, file, mimetype=kind)

    @app.post("/<_>/visit")
    def visit(_: str) -> dict[str, Any]:
        asking = _Visit.model_validate(request.get_json())
        known = {key: found for key in asking.shown if (found := cases.find(key))}
        shown = [known[key][0].id if key in known else UNASKED for key in asking.shown]
        held = cases.attend(asking.page, shown, asking.active)
        new = cases.take(asking.page, shown) if asking.wants_case else None
        earlier = cases.answered_by(asking.name.strip() or instructions.labeller, _LISTED)
        parameters = instructions.parameters.parameters if instructions.is_logged else ()
        return {
            "question": instructions.question,
            "words": {verdict: instructions.words.title(verdict) for verdict in VERDICTS},
            "parameters": [{"name": each.name, "unit": each.unit, "choices": each.texts} for each in parameters],
            "labeller": instructions.labeller,
            "previews": previews.enabled,
            "outlook": asdict(cases.outlook) | {"text": outlook_in_words(cases.outlook), "done": cases.done},
            "latest": cases.latest,
            "closed": cases.closed,
            "earlier": [describe(*pair) for pair in earlier],
            "standing": {key: {"said": _plain(said), "held": job.id in held} for key, (job, said) in known.items()},
            "case": new and describe(new),
        }

    @app.post("/<_>/leave")
    def leave(_: str) -> dict[str, Any]:
        cases.leave(_Visit.model_validate(request.get_json()).page)
        return {}

    @app.post("/<_>/change")
    def change(_: str) -> dict[str, Any]:
        receipt = cases.submit(Change.model_validate(request.get_json()))
        return {
            "saved": receipt.saved,
            "refusal": receipt.refusal,
            "caution": receipt.caution,
            "before": _plain(receipt.before),
            "case": receipt.job and describe(receipt.job, receipt.after),
            "latest": cases.latest,
        }

    @app.get("/<_>/case/<name>")
    def case(_: str, name: str) -> dict[str, Any]:
        return describe(*(cases.find(name) or abort(404)))

    @app.get("/<_>/preview/<key>")
    def preview(_: str, key: str) -> dict[str, Any]:
        shown = previews.get((cases.find(key) or abort(404))[0])
        trace, picture = shown.trace or {}, shown.picture
        return {
            "charts": [line_chart(trace["time"], values, name) for name, values in trace.items() if name != "time"],
            "image": picture and f"data:{picture.media_type};base64,{base64.b64encode(picture.content).decode()}",
            "problem": shown.problem,
        }

    return app


def _plain(said: Statement | None) -> dict[str, Any] | None:
    return None if said is None else said.model_dump()


def _guard(app: Flask, secret: str, hosts: Collection[str]) -> None:
    @app.before_request
    def check() -> None:
        # Any port will do, as an SSH tunnel may change it. It is the name that a rebinding attack must change.
        host = request.headers.get("Host", "")
        try:
            known = urlsplit(f"//{host}").hostname in hosts
        except ValueError:
            known = False
        if not known or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            abort(403, "This page answers only its own address.")
        if not hmac.compare_digest(request.path.split("/")[1].encode(errors="replace"), secret.encode()):
            abort(403, "Open the whole address that the run printed.")

    @app.after_request
    def confine(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    app.register_error_handler(ValidationError, lambda _: ("This is not a message that the page sends.", 400))
    app.register_error_handler(RecursionError, lambda _: ("This message is nested too deep.", 400))
    app.register_error_handler(QueueClosed, lambda _: ("The run has stopped.", 503))
