"""Scenarios that wear at a real daemon. The tests run them briefly, `make soak` in full."""
