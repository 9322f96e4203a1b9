"""Logbook entries made in this process."""

from support.commands import command


def enter(verb, station, *arguments):
    return command("logbook", verb, station, *arguments)
