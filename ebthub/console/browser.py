"""A browser's side of the console: logging in, sessions, protection against forged forms, and rendering."""

import hmac
import re
import secrets
from dataclasses import replace
from typing import Any
from urllib.parse import urlencode

import jinja2
from pydantic import BaseModel

from ebthub.archive.search import STATUSES
from ebthub.basics.errors import HubError, NotFound
from ebthub.basics.stamps import HOUR
from ebthub.console import dispatch, pages, second_factors
from ebthub.console.bodies import cookie, form_of, query_of, read_body
from ebthub.core.node import Node
from ebthub.core.parties import logins, operators
from ebthub.core.parties.operators import Operator, Ticket
from ebthub.mailbox.login import Login
from ebthub.plugin.market import codes
from ebthub.plugin.operations import ABOUT_OWN_LOGIN, Call, Form, Page, segment
from ebthub.store.database import StorageError
from ebthub.web.allowances import Allowances
from ebthub.web.messages import Refusal, Request, Response

Values = dict[str, Any]


class Browser:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._login = Login(node, logins.OPERATOR)
        # By name alone: whoever gets this far has the password.
        self._wrong_codes = Allowances(30, HOUR, node.reactor.seconds)
        # Cookies ignore ports, and two hubs' consoles may share a host.
        self._cookie = f"ebthub-{node.settings.console.port}"
        self._routes = dispatch.Routes(pages.ROUTES)
        packages = [__package__, *(part.package for part in pages.PARTS)]
        self._templates = jinja2.Environment(
            loader=jinja2.ChoiceLoader([jinja2.PackageLoader(each) for each in packages if each]),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
            undefined=jinja2.StrictUndefined,
        )
        self._templates.filters |= {
            "segment": segment,
            "moment": lambda stamp: stamp[:19].replace("T", " ") if stamp else "",
        }
        self._templates.globals |= {
            "hub": node.settings.hub,
            "sections_of_menu": pages.SECTIONS,
            "participants_sections": pages.PARTICIPANTS_SECTIONS,
            "party_options": [each for part in pages.PARTS for each in part.party_options.items()],
            "statuses": STATUSES,
            "markets": codes(),
        }

    async def answer(self, request: Request) -> Response:
        secret = cookie(request, self._cookie)
        if request.path in ("/login", "/login/once"):
            return await self._log_in(request, secret)
        standing = await self._node.read(operators.check, secret, Ticket.SESSION)
        if standing is None:
            wanted = request.path + (f"?{request.query}" if request.query else "")
            return _redirect(
                "/login" + (f"?{urlencode({'next': wanted})}" if request.method == "GET" and wanted != "/" else "")
            )
        request.vouch(standing.operator.id)
        given = await self._form(request, secret) if request.method == "POST" else query_of(request.query)
        call = Call(self._node, standing.operator, "console")
        if (request.method, request.path) == ("POST", "/logout"):
            await call.change(operators.log_out, standing.operator.id, secret)
            return _redirect("/login")
        if standing.notice or standing.idle > self._node.settings.console.session_idle / 30:
            await call.change(operators.touch, secret)

        is_unready = self._node.settings.console.require_totp and not standing.operator.has_second_factor
        values = {
            "needs_second_factor": is_unready,
            "operator": standing.operator,
            "csrf": self._csrf(secret),
            "notice": standing.notice,
            "given": given,
            "path": request.path,
        }
        try:
            target, from_path = self._routes.find(request.method, request.path)
            given = given | from_path
            operations = (
                [target.action] if isinstance(target, Form) else [*target.operations, *filter(None, [target.form_for])]
            )
            if is_unready and not ABOUT_OWN_LOGIN.issuperset(operations):
                return _redirect("/account")
            if standing.operator.party_id and request.path == "/":
                return _redirect("/messages")
            for operation in operations:
                dispatch.permit(operation, call, acts=isinstance(target, Form))
            if isinstance(target, Page):
                return await self._show(target, call, given, values)
            return await self._act(target, call, given, values, secret)
        except HubError as error:
            return self.render("error", values | {"problem": str(error)}, status_of(error))

    def render(self, template: str, values: Values, status: int = 200) -> Response:
        page = self._templates.get_template(f"{template}.html").render(
            {"operator": None, "notice": None, "problem": None, **values}
        )
        return Response(status, "text/html; charset=utf-8", page.encode())

    async def _show(self, page: Page, call: Call, given: Values, values: Values) -> Response:
        for operation in page.operations:
            if isinstance(result := await dispatch.perform(operation, call, given, page.operations), Response):
                return result
            values = values | _plain(result)
        return self.render(page.template, values)

    async def _act(self, form: Form, call: Call, given: Values, values: Values, secret: str) -> Response:
        try:
            result = await dispatch.perform(form.action, call, given)
        except HubError as error:
            if form.then and form.template:
                return self.render(form.template, values | {"problem": str(error)}, status_of(error))
            raise
        if isinstance(result, Response):
            return result
        if not form.then:
            return self.render(form.template, values | _plain(result))
        await call.change(operators.touch, secret, _plain(result)["done"])
        return _redirect(form.then.format_map({name: segment(value) for name, value in given.items()}))

    async def _form(self, request: Request, secret: str, limit: int = 2 * 1024 * 1024) -> Values:
        given = form_of(request, await read_body(request, limit))
        foreign = request.headers.get("sec-fetch-site", "same-origin") not in ("same-origin", "none")
        if (
            foreign
            or not secret
            or not hmac.compare_digest(str(given.pop("csrf", "")).encode(), self._csrf(secret).encode())
        ):
            raise Refusal(
                403, "This form is out of date, or came from another site. Go back, reload it, and try again."
            )
        return given

    def _csrf(self, secret: str) -> str:
        return self._node.hub.vault.sign(f"form for {secret}")

    async def _log_in(self, request: Request, secret: str) -> Response:
        given, problem = query_of(request.query), None
        if request.path == "/login/once":
            if session := await self._node.change(operators.redeem, given.get("ticket", "")):
                return self._with_cookie(_redirect("/"), session)
            problem = "That link has been used, or has expired."
        elif request.method == "POST":
            given = {name: str(value) for name, value in (await self._form(request, secret, 8192)).items()}
            name = given.get("name", "").strip().replace("\0", "")
            account = await self._login.check(
                request, name, await self._node.read(operators.find, name), given.get("password", "")
            )
            if account and await self._has_second_factor(request, account, given.get("code", "")):
                self._login.note(account, request.address, failed=False)
                # A new secret, so that one planted in the browser beforehand is worth nothing.
                session = await Call(self._node, account, "console").change(operators.issue, name, Ticket.SESSION)
                return self._with_cookie(_redirect(_local(given.get("next", ""))), session)
            problem = "The name, the password or the code is wrong."
        # Before a login the cookie is only something to tie the form to.
        secret = (
            secret
            if secret.replace("-", "").replace("_", "").isalnum() and secret.isascii()
            else secrets.token_urlsafe(32)
        )
        values: Values = {"csrf": self._csrf(secret), "next": given.get("next", ""), "problem": problem}
        values["nobody"] = not await self._node.read(operators.listing)
        return self._with_cookie(self.render("login", values, 403 if problem else 200), secret)

    async def _has_second_factor(self, request: Request, account: Operator, code: str) -> bool:
        if not account.has_second_factor:
            return True
        if wait := self._wrong_codes.wait(account.id):
            raise Refusal(429, "Too many codes have been tried. Try again later.", wait)
        self._wrong_codes.spend(account.id)
        if await self._node.change(second_factors.spend, account.id, code):
            return True
        self._login.fail(request.address, account.id, account)
        return False

    def _with_cookie(self, response: Response, secret: str) -> Response:
        console = self._node.settings.console
        secure = "; Secure" if console.uses_tls or (console.url or "").startswith("https:") else ""
        return replace(
            response,
            headers=[
                *response.headers,
                ("Set-Cookie", f"{self._cookie}={secret}; Path=/; HttpOnly; SameSite=Lax{secure}"),
            ],
        )


def status_of(error: HubError) -> int:
    if isinstance(error, Refusal):
        return error.status
    return 404 if isinstance(error, NotFound) else 503 if isinstance(error, StorageError) else 400


def _plain(result: BaseModel) -> Values:
    return result.model_dump(mode="json", by_alias=True)


def _redirect(where: str) -> Response:
    return Response(303, "text/plain", b"", [("Location", where)])


def _local(wanted: str) -> str:
    """Only ever a page of this console."""
    return wanted if re.fullmatch(r"/\w[!-\[\]-~]*", wanted, re.ASCII) else "/"
