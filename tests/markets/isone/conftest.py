import pytest

from ebthub.markets.isone.trials.sms import StandIn


class Sms(StandIn):
    """The stand-in, with faults to order."""

    def __init__(self, folder):
        super().__init__(folder)
        self.options = ["--url", self.url, "--cert", self.cert, "--key", self.key, "--ca", self.ca]
        # Given each request and the honest way to answer it.
        self.meddle = None

    def answer(self, asked):
        honest = super().answer
        return self.meddle(asked, honest) if self.meddle else honest(asked)

    def after_upload(self, reply):
        """Take each file, and then say this."""
        self.meddle = lambda asked, honest: (honest(asked), reply)[bool(asked.files)]

    @property
    def uploads(self):
        return [content for asked in self.asked for _, content in asked.files.values()]


@pytest.fixture
def sms(tmp_path):
    with Sms(tmp_path / "sms") as server:
        yield server
