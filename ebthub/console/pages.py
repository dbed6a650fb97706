"""Which page shows what, and what each form does."""

from ebthub.console.operations import health, logins, messages, parties, questions, records
from ebthub.plugin import market
from ebthub.plugin.operations import Form, Page, Route

PARTS = [part for each in market.every() if (part := each.console())]

SECTIONS = [
    *("Overview", "Messages", "History", "Requests", "Report", "Alerts", "Parties", "Mailboxes", "Keys"),
    *(title for part in PARTS for title in part.sections),
    *("Certifications", "Operators", "Audit"),
]
PARTICIPANTS_SECTIONS = [
    "Messages",
    "History",
    "Requests",
    "Report",
    *(title for part in PARTS for title in part.participants_sections),
]

ROUTES: list[Route[Page | Form]] = [
    Route("GET", "/", Page("overview", [health.status, health.traffic, health.all_alerts])),
    Route("GET", "/messages", Page("search", [messages.find])),
    Route("GET", "/messages.csv", Page("", [messages.as_csv])),
    Route("GET", "/messages/{doc_id}", Page("message", [messages.journey])),
    Route("POST", "/messages/{doc_id}/requeue", Form(messages.requeue, "/messages/{doc_id}")),
    Route("POST", "/messages/{doc_id}/release", Form(messages.release, "/messages/{doc_id}")),
    Route("POST", "/messages/{doc_id}/give-up", Form(messages.give_up, "/messages/{doc_id}")),
    Route("POST", "/messages/{doc_id}/content", Form(messages.content, template="content")),
    Route("POST", "/messages/{doc_id}/evidence", Form(messages.evidence_bundle)),
    Route("GET", "/parties", Page("parties", [parties.every])),
    Route("GET", "/new-party", Page("new_party", form_for=parties.add)),
    Route("POST", "/parties", Form(parties.add, "/parties/{id}", "new_party")),
    Route("GET", "/parties/{id}", Page("party", [parties.one, parties.keys])),
    Route("POST", "/parties/{id}/suspend", Form(parties.suspend, "/parties/{id}")),
    Route("POST", "/parties/{id}/resume", Form(parties.resume, "/parties/{id}")),
    Route("POST", "/parties/{id}/keys", Form(parties.add_key, "/parties/{id}")),
    Route("GET", "/invitations", Page("invitations", [parties.all_invitations])),
    Route("POST", "/invitations", Form(parties.invite)),
    Route("POST", "/invitations/{id}/withdraw", Form(parties.withdraw, "/invitations")),
    Route("GET", "/keys", Page("keys", [parties.keys])),
    Route("GET", "/mailboxes", Page("mailboxes", [parties.all_mailboxes])),
    Route("GET", "/alerts", Page("alerts", [health.all_alerts])),
    Route("POST", "/alerts/{id}/acknowledge", Form(health.acknowledge, "/alerts")),
    Route("GET", "/certifications", Page("certifications", [records.certifications])),
    Route("GET", "/certifications/{id}", Page("", [records.certification_page])),
    Route("GET", "/audit", Page("audit", [records.audit_trail])),
    Route("GET", "/history", Page("history", form_for=questions.history)),
    Route("POST", "/history", Form(questions.history, template="history")),
    Route("GET", "/requests", Page("requests", [questions.unanswered])),
    Route("GET", "/report", Page("report", [questions.report])),
    Route("GET", "/report.csv", Page("", [questions.report_csv])),
    Route("POST", "/parties/{id}/edit", Form(parties.edit, "/parties/{id}")),
    Route("POST", "/parties/{id}/contact", Form(parties.change_contact, "/parties/{id}")),
    Route("POST", "/parties/{id}/password", Form(parties.reset_password, "/parties/{id}")),
    Route("POST", "/parties/{id}/keys/{fingerprint}/remove", Form(parties.remove_key, "/parties/{id}")),
    Route("POST", "/parties/{id}/remove", Form(parties.remove, "/parties")),
    Route("GET", "/operators", Page("operators", [logins.every])),
    Route("GET", "/account", Page("account", [logins.own])),
    Route("POST", "/account/password", Form(logins.change_password, "/login")),
    Route("POST", "/account/second-factor", Form(logins.begin_second_factor, template="second_factor")),
    Route("POST", "/account/second-factor/confirm", Form(logins.confirm_second_factor, template="second_factor")),
    *(route for part in PARTS for route in part.pages),
]
