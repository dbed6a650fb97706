"""The JSON API. openapi.json describes it, and a test holds the two together."""

import json
from importlib import resources

from ebthub.console import actions, reads
from ebthub.console.bodies import query_of, read_body
from ebthub.core.node import Node
from ebthub.core.parties import operators
from ebthub.plugin import operations
from ebthub.plugin.operations import Call, Operation, Route
from ebthub.web.messages import Refusal, Request, Response

PREFIX = "/api/v1"

# Every POST needs an administrator.
ROUTES: list[Route[Operation]] = [
    Route("GET", "/status", reads.status),
    Route("GET", "/traffic", reads.traffic),
    Route("GET", "/messages", reads.messages),
    Route("GET", "/messages.csv", reads.messages_csv),
    Route("GET", "/messages/{doc_id}", reads.message),
    Route("POST", "/messages/{doc_id}/requeue", actions.requeue),
    Route("POST", "/messages/{doc_id}/release", actions.release),
    Route("POST", "/messages/{doc_id}/content", actions.content),
    Route("POST", "/messages/{doc_id}/evidence", actions.evidence_bundle),
    Route("GET", "/parties", reads.all_parties),
    Route("POST", "/parties", actions.add_party),
    Route("GET", "/parties/{id}", reads.party),
    Route("POST", "/parties/{id}/suspend", actions.suspend),
    Route("POST", "/parties/{id}/resume", actions.resume),
    Route("POST", "/parties/{id}/keys", actions.add_key),
    Route("POST", "/parties/{id}/pull", actions.pull),
    Route("POST", "/parties/{id}/refresh-routes", actions.refresh_routes),
    Route("GET", "/keys", reads.keys),
    Route("GET", "/mailboxes", reads.all_mailboxes),
    Route("GET", "/routes", reads.all_routes),
    Route("GET", "/alerts", reads.all_alerts),
    Route("POST", "/alerts/{id}/acknowledge", actions.acknowledge),
    Route("GET", "/certifications", reads.certifications),
    Route("GET", "/certifications/{id}", reads.certification),
    Route("GET", "/rgma/report", reads.rgma_report),
    Route("GET", "/rgma/report.txt", reads.rgma_report_text),
    Route("GET", "/rgma/report.csv", reads.rgma_report_csv),
    Route("GET", "/audit", reads.audit_trail),
]


def description() -> bytes:
    return (resources.files(__package__) / "openapi.json").read_bytes()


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
    operation, from_path = operations.find(ROUTES, request.method, path)
    if request.method == "POST" and not standing.operator.may_act:
        raise Refusal(403, "Only an administrator may do this.")
    given = _object(await read_body(request)) if request.method == "POST" else query_of(request.query)
    result = await operation(Call(node, f"api:{standing.operator.id}", given | from_path))
    return result if isinstance(result, Response) else as_json(200, result)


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
