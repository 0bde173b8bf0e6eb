"""Work that is shared between processes, and kept on disk so that it can be resumed."""
