"""The stages that more than one recipe has."""
