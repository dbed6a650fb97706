"""The mailbox protocol (Upload, Directory, Download), which several markets speak."""
