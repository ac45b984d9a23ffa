"""The drengine command."""
