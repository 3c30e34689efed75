"""The labelling page's routes, and the guards on them. They serve page.js, and are no public interface."""

import base64
import hmac
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from flask import Flask, Response, abort, request, send_from_directory
from pydantic import BaseModel, Field, ValidationError

from oracle_adapters.core.parameter import spelled
from oracle_adapters.human.case_queue import CaseQueue, QueueClosed, Submission
from oracle_adapters.human.instructions import Instructions, verdict_of
from oracle_adapters.human.previews import Previews
from oracle_adapters.support.graphics.chart import line_chart
from oracle_adapters.support.running.runner import Answer, Job

MAX_NAME = 100
MAX_COMMENT = 2000

_STATIC = Path(__file__).with_name("static")
_LISTED = 30
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self';"
    " img-src data:; frame-ancestors 'none'; form-action 'none'; base-uri 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class _Message(BaseModel):
    page: Annotated[str, Field(min_length=1, max_length=64)]
    name: Annotated[str, Field(max_length=MAX_NAME)] = ""
    key: Annotated[str, Field(pattern=r"^([0-9]{1,9}-[0-9a-f]+)?$")] = ""
    active: bool = False
    wait: bool = False


class _Test(_Message):
    comment: Annotated[str, Field(max_length=MAX_COMMENT)] = ""
    tested: dict[str, Annotated[str, Field(max_length=MAX_NAME)]] = Field(default_factory=dict)


class _OwnTest(_Test):
    verdict: Literal[1, -1]
    ticket: Annotated[str, Field(max_length=64)] = ""


class _VerdictMessage(_Test):
    key: Annotated[str, Field(pattern=r"^[0-9]{1,9}-[0-9a-f]+$")]
    verdict: Literal[1, -1, 0] | None
    was: Literal[1, -1, 0] | None = None


def make_app(
    instructions: Instructions, cases: CaseQueue, previews: Previews, secret: str, hosts: Collection[str]
) -> Flask:
    app = Flask(__name__, static_folder=None)
    _guard(app, secret, hosts)

    def name_in(message: _Message) -> str:
        return message.name.strip() or instructions.labeller

    def describe(job: Job, answer: Answer | None = None) -> dict[str, Any]:
        case = {"id": job.id, "key": cases.key(job), "readings": list(map(asdict, instructions.readings(job.theta)))}
        if answer is None:
            return case
        tested = {name: spelled(value) for name, value in (answer.tested or {}).items() if value != job.theta[name]}
        said = {"verdict": verdict_of(answer), "by": answer.by, "comment": answer.message, "tested": tested}
        return case | said | {"own": job.volunteered}

    def state(message: _Message, **more: object) -> dict[str, Any]:
        return {
            "question": instructions.question,
            "answers": {verdict: instructions.words.title(verdict) for verdict in instructions.words.named},
            "parameters": [
                {"name": each.name, "unit": each.unit, "choices": each.texts}
                for each in instructions.parameters.parameters
                if instructions.is_logged
            ],
            "labeller": instructions.labeller,
            "previews": previews.enabled,
            "progress": cases.progress,
            "closed": cases.closed,
            "earlier": [describe(*pair) for pair in cases.answers_by(name_in(message))[:_LISTED]],
            **more,
        }

    def next_case(message: _Message) -> dict[str, Any] | None:
        job = cases.take(message.page, 1.5 * message.wait)
        return None if job is None else describe(job)

    @app.get("/<_>/", defaults={"file": "page.html"})
    @app.get("/<_>/<any('page.js', 'page.css'):file>")
    def static(_: str, file: str) -> Response:
        # The system's own table of types can be wrong, on Windows above all.
        kind = {"html": "text/html", "js": "text/javascript", "css": "text/css"}[file.partition(".")[2]]
        return send_from_directory(_STATIC, file, mimetype=kind)

    @app.post("/<_>/next")
    def take(_: str) -> dict[str, Any]:
        message = _Message.model_validate(request.get_json())
        return state(message, case=next_case(message))

    @app.post("/<_>/hold")
    def hold(_: str) -> dict[str, Any]:
        message = _Message.model_validate(request.get_json())
        return state(message, held=cases.holds(message.page, message.key, message.active))

    @app.post("/<_>/leave")
    def leave(_: str) -> dict[str, Any]:
        cases.leave(_Message.model_validate(request.get_json()).page)
        return {}

    @app.post("/<_>/answer")
    def answer(_: str) -> dict[str, Any]:
        said = _VerdictMessage.model_validate(request.get_json())
        reply = Submission(
            said.page, said.key, said.verdict, said.was, name_in(said), said.comment.strip(), said.tested
        )
        return state(said, refusal=cases.submit(reply), case=next_case(said))

    @app.post("/<_>/own")
    def own_test(_: str) -> dict[str, Any]:
        said = _OwnTest.model_validate(request.get_json())
        reply = Submission(
            said.page, "", said.verdict, None, name_in(said), said.comment.strip(), said.tested, said.ticket
        )
        return state(said, refusal=cases.submit(reply))

    @app.get("/<_>/case/<int:number>")
    def case(_: str, number: int) -> dict[str, Any]:
        return describe(*(cases.find(number) or abort(404)))

    @app.get("/<_>/preview/<int:number>")
    def preview(_: str, number: int) -> dict[str, Any]:
        shown = previews.get((cases.find(number) or abort(404))[0])
        trace, picture = shown.trace or {}, shown.picture
        return {
            "charts": [line_chart(trace["time"], values, name) for name, values in trace.items() if name != "time"],
            "image": picture and f"data:{picture.media_type};base64,{base64.b64encode(picture.content).decode()}",
            "problem": shown.problem,
        }

    return app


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
