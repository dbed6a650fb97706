import csv
import itertools

_IDS = itertools.count(1)


def user_file(sender="SOP:SUP", to="ONS:MAM", file_id=None, usage="PRDCT", kind="ONJOB", body=b"", counts="2,1"):
    ends = ",".join(f'"{part}"' for part in f"{sender}:{to}".split(":"))
    file_id = file_id or f"{next(_IDS):08}"
    header = f'"HEADR","{kind}",{ends},20260224,"092358","{file_id}","{usage}",{counts}\r\n'
    return header.encode() + b'"TRANS","J1"\r\n"NAME","Sample Consumer"\r\n' + body + b'"TRAIL"\r\n'


def records_of(answer):
    return list(csv.reader(answer.decode("ascii").splitlines()))


def code_of(answer):
    return int(records_of(answer)[2][3])
