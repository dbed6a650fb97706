"""As on Windows, as far as imports go; and with none of the server's libraries."""

import sys

sys.modules.update(dict.fromkeys(("fcntl", "pwd", "grp", "resource", "termios", "twisted", "sqlalchemy")))
