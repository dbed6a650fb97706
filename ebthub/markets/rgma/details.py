"""What RGMA keeps with a message and with a delivery."""

from ebthub.core.custody.details import Arrival, Handling


class UserFile(Arrival):
    """With no `name`, it is a service message."""

    # Its message id, if another gateway has given it one.
    network_id: str = ""
    # Its whole size, if it was over the limit and only its start was kept.
    refused_size: int | None = None


class ForGateway(Handling):
    name: str = ""
    # The other gateway may have it.
    offered: bool = False
