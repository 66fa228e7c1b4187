"""Points: how they are checked, stored, found by id and measured."""
