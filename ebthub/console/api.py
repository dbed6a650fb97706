"""The JSON API."""

import functools
import json

from ebthub.console import dispatch, openapi
from ebthub.console.bodies import query_of, read_body
from ebthub.console.operations import health, logins, messages, parties, questions, records
from ebthub.console.pages import PARTS
from ebthub.core.node import Node
from ebthub.core.parties import operators
from ebthub.plugin.operations import Call, Operation, Route
from ebthub.web.messages import Refusal, Request, Response

PREFIX = "/api/v1"

ROUTES: list[Route[Operation]] = [
    Route("GET", "/status", health.status),
    Route("GET", "/traffic", health.traffic),
    Route("GET", "/messages", messages.find),
    Route("GET", "/messages.csv", messages.as_csv),
    Route("GET", "/messages/{doc_id}", messages.journey),
    Route("POST", "/messages/{doc_id}/requeue", messages.requeue),
    Route("POST", "/messages/{doc_id}/release", messages.release),
    Route("POST", "/messages/{doc_id}/give-up", messages.give_up),
    Route("POST", "/messages/{doc_id}/content", messages.content),
    Route("POST", "/messages/{doc_id}/evidence", messages.evidence_bundle),
    Route("GET", "/parties", parties.every),
    Route("POST", "/parties", parties.add),
    Route("GET", "/parties/{id}", parties.one),
    Route("POST", "/parties/{id}/suspend", parties.suspend),
    Route("POST", "/parties/{id}/resume", parties.resume),
    Route("POST", "/parties/{id}/keys", parties.add_key),
    Route("GET", "/invitations", parties.all_invitations),
    Route("POST", "/invitations", parties.invite),
    Route("POST", "/invitations/{id}/withdraw", parties.withdraw),
    Route("GET", "/keys", parties.keys),
    Route("GET", "/mailboxes", parties.all_mailboxes),
    Route("GET", "/alerts", health.all_alerts),
    Route("POST", "/alerts/{id}/acknowledge", health.acknowledge),
    Route("GET", "/certifications", records.certifications),
    Route("GET", "/certifications/{id}", records.certification),
    Route("GET", "/audit", records.audit_trail),
    Route("POST", "/history", questions.history),
    Route("GET", "/requests", questions.unanswered),
    Route("GET", "/report", questions.report),
    Route("GET", "/report.csv", questions.report_csv),
    Route("POST", "/parties/{id}/edit", parties.edit),
    Route("POST", "/parties/{id}/contact", parties.change_contact),
    Route("POST", "/parties/{id}/password", parties.reset_password),
    Route("POST", "/parties/{id}/keys/{fingerprint}/remove", parties.remove_key),
    Route("POST", "/parties/{id}/remove", parties.remove),
    Route("GET", "/operators", logins.every),
    Route("GET", "/account", logins.own),
    Route("POST", "/account/password", logins.change_password),
    Route("POST", "/account/second-factor", logins.begin_second_factor),
    Route("POST", "/account/second-factor/confirm", logins.confirm_second_factor),
    *(route for part in PARTS for route in part.api),
]
_ROUTES = dispatch.Routes(ROUTES)


@functools.cache
def description() -> bytes:
    return json.dumps(openapi.describe(PREFIX, ROUTES), indent=1).encode()


async def answer(node: Node, request: Request) -> Response:
    path = request.path.removeprefix(PREFIX)
    if path == "/openapi.json":
        return Response(200, "application/json", description())
    # A token only, never the session's cookie: so no other site's page can make a browser call this.
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    standing = (
        await node.read(operators.check, token.strip(), operators.Ticket.TOKEN) if scheme.lower() == "bearer" else None
    )
    if standing is None:
        raise Refusal(401, "Send a token from `ebthub operator token` as Authorization: Bearer TOKEN.")
    request.vouch(standing.operator.id)
    operation, from_path = _ROUTES.find(request.method, path)
    dispatch.permit(operation, call := Call(node, standing.operator, "api"), acts=request.method == "POST")
    given = _object(await read_body(request)) if request.method == "POST" else query_of(request.query)
    result = await dispatch.perform(operation, call, given | from_path)
    return result if isinstance(result, Response) else as_json(200, result.model_dump(mode="json", by_alias=True))


def as_json(status: int, value: object) -> Response:
    headers = [("WWW-Authenticate", "Bearer")] if status == 401 else []
    return Response(status, "application/json", json.dumps(value).encode(), headers)


def _object(body: bytes) -> dict[str, object]:
    try:
        value = json.loads(body or b"{}")
        # JSON can spell half a character, which nothing downstream could encode.
        json.dumps(value, ensure_ascii=False).encode()
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise Refusal(400, "The body must be a JSON object.")
    return value
