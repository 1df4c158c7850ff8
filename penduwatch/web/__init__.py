"""What the daemon serves over HTTP: the API, the live page and the lab's pages."""
