import sys

import atheris

with atheris.instrument_imports(include=["ebthub", "multipart"]):
    from fuzz.targets import TARGETS

atheris.Setup([sys.argv[0], *sys.argv[2:]], TARGETS[sys.argv[1]][0])
atheris.Fuzz()
