"""The three applications, and the forms that they take."""

import datetime
from dataclasses import dataclass

from ebthub.basics.errors import HubError
from ebthub.web import form_writing


@dataclass(frozen=True)
class App:
    name: str
    login_path: str
    upload_path: str
    # The page that holds the upload's CSRF token, if it needs one.
    form_path: str | None = None

    def upload_form(self, file_name: str, token: str | None) -> form_writing.Form:
        if token is None:
            return form_writing.form({}, "file", "text/xml", file_name)
        buttons = {"submitFile": "Submit", "action": "FILEUPLOAD"}
        return form_writing.form({"_csrf": token}, "browseFile", "text/xml", file_name, buttons)


def _forward_reserve(name: str, root: str, home: str) -> App:
    return App(name, f"{root}/{home}", f"{root}/fileUpload/submit", f"{root}/fileUpload")


CONTRACTS_PATH = "/sms_oper_contract/main"
ASSIGNMENTS_PATH = "/sms_oper_lfrassetassign/fileDownload"

IBT = App("ibt", CONTRACTS_PATH, CONTRACTS_PATH)
ASSETS = _forward_reserve("lfr-assets", "/sms_oper_lfrassetassign", "assetSelect")
BIDS = _forward_reserve("lfr-bids", "/sms_oper_lfrbidding", "biddingHome")
APPS = {app.name: app for app in (IBT, ASSETS, BIDS)}

CONTRACT_DOWNLOAD = {"servlet_action": "DOWNLOAD_FILE", "fileContent": "contractsAndSchedules", "fileFormat": "xml"}


@dataclass(frozen=True)
class Period:
    start: datetime.date
    end: datetime.date

    def __post_init__(self) -> None:
        if self.end < self.start:
            raise HubError(f"the period ends on {self.end}, before it starts on {self.start}")


def contract_search(contract_type: str, period: Period) -> dict[str, str]:
    """Every field of the search screen, used or not. A box whose name ends in Check turns its criterion on."""
    return {
        "servlet_action": "SEARCH_CONTRACT",
        "contractIDField": "",
        "contractTypeCheck": "contractTypeCheck",
        "contractTypeSelect": contract_type,
        "refIDField": "",
        "marketButton": "DAMarket",
        "marketCheck": "marketCheck",
        "startDateCheck": "startDateCheck",
        "startDateField": f"{period.start:%m/%d/%Y}",
        "locationField": "",
        "location_type": "",
        "endDateCheck": "endDateCheck",
        "endDateField": f"{period.end:%m/%d/%Y}",
        "statusButton": "PENDING_REQUESTOR",
        "party_name": "",
        "partyField": "",
        "schedPatternButton": "On-Peak 5x16",
        "schedStatusButton": "PENDING_REQUESTOR",
        "scheduleField": "",
        "subaccountIdField": "",
        "asset_name": "",
        "assetField": "",
        "commitment_period_id_field": "",
        "resource_name": "",
        "resourceField": "",
    }
