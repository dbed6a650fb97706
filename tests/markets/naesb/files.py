OURS, THEIRS = "222222222", "111111111"

DICTIONARY = """
[Enrollment]
AcctNo = { type = "digits", length = 4, required = true }
Name = {}
Start = { type = "date", required = true }
Amount = { type = "number" }
At = { type = "datetime" }

[Invoice]
Total = { type = "number", required = true }
"""


def envelope(sender, receiver, control, kind, sets):
    return (
        f"ISA*00*          *00*          *01*{sender:15}*14*{receiver:15}*260115*0930*U*00401*{control:09}*0*T*>~"
        f"GS*{kind}*GS-ONE*GS-TWO*20260115*0930*{control}*X*004010~{''.join(sets)}GE*{len(sets)}*{control}~IEA*1*{control:09}~"
    ).encode()


def interchange(sender=THEIRS, receiver=OURS, control=7):
    sets = [f"ST*814*000{n}~BGN*13*R{n}*20260115~N1*8R*SAMPLE CONSUMER~SE*4*000{n}~" for n in (1, 2)]
    return envelope(sender, receiver, control, "GE", sets)


def their_ta1(answered, status="R", note="006", control=600, beside=None):
    """Alone in its interchange, or before the groups of the one `beside`."""
    whole, ta1 = beside or envelope(THEIRS, OURS, control, "FA", []), f"TA1*{answered:09}*260115*0930*{status}*{note}~"
    return whole[:106] + ta1.encode() + (whole[106:] if beside else f"IEA*0*{control:09}~".encode())


def their_997(answered, status="A", control=500):
    return envelope(THEIRS, OURS, control, "FA", [f"ST*997*0001~AK1*GE*{answered}~AK9*{status}*2*2*2~SE*4*0001~"])
