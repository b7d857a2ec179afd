"""The REST routes and the WebSockets."""
