"""What the daemon serves over HTTP: the routes and the live page."""
