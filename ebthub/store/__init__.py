"""Tables, transactions, migrations, and the encryption of what is stored."""
