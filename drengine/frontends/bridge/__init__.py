"""The ZeroMQ bridge, as protocols/bridge.md specifies it."""
