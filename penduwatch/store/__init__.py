"""The state directory: the journal, checkpoints, formats, backups and moves."""
