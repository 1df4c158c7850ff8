"""What people look at: terminal text, pages and figures."""
