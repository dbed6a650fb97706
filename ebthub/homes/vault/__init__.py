"""Change vault.key while the hub runs."""
