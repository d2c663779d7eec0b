"""Relaying protocols: a file for each, with its slots, its nodes' blocks and its fast model if it has one."""
