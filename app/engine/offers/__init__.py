"""Compiled steps that list the ways to buy an impression: formats, deals, floors and pods."""
