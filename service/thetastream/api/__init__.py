"""HTTP and WebSocket. Routes only translate: no mathematics, no Redis calls."""
