"""One's own login, and everyone's last."""

import segno

from ebthub.basics.errors import HubError
from ebthub.console import second_factors
from ebthub.console.shapes import Logins
from ebthub.core.parties import operators, passwords
from ebthub.plugin.operations import Call, Done, Given, Shape, about_own_login


class Operator(Logins):
    name: str
    role: str
    party: str | None
    tokens: int
    second_factor: bool


class Operators(Shape):
    operators: list[Operator]


async def every(call: Call, given: Given) -> Operators:
    """Every operator and participant's login, with its last use and its failures."""
    return Operators(operators=await call.read(operators.listing))


class Own(Shape):
    own: Operator


@about_own_login
async def own(call: Call, given: Given) -> Own:
    """The caller's own login."""
    return Own(own=(await call.read(operators.listing, call.operator.id))[0])


class NewPassword(Given):
    password: str
    new_password: str


@about_own_login
async def change_password(call: Call, given: NewPassword) -> Done:
    """Change the caller's own password, which ends its sessions."""
    if not await call.node.hash(lambda: passwords.matches(call.operator.password_hash, given.password)):
        raise HubError("the present password is wrong")
    await call.change(
        operators.set_password, call.operator.id, await call.node.hash(lambda: passwords.hashed(given.new_password))
    )
    return Done(done="Your password is changed.")


class Secret(Shape):
    secret: str
    address: str
    # The address as a QR code, in SVG.
    picture: str


@about_own_login
async def begin_second_factor(call: Call, given: Given) -> Secret:
    """A secret for an authenticator app. It counts once it is confirmed."""
    secret, address = await call.change(second_factors.begin, call.operator.id)
    return Secret(
        secret=secret, address=address, picture=segno.make(address).svg_inline(scale=5, light="#fff", title="QR code")
    )


class Code(Given):
    code: str


class RecoveryCodes(Shape):
    recovery_codes: list[str]


@about_own_login
async def confirm_second_factor(call: Call, given: Code) -> RecoveryCodes:
    """Turn it on with a first code."""
    return RecoveryCodes(recovery_codes=await call.change(second_factors.confirm, call.operator.id, given.code))
