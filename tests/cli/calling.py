"""Run a command so that its error can be caught, and its findings be seen as data."""

from kcbayes.cli.app import app


def call(*arguments):
    """Run a command line. Bad input raises its InputError, where ``main`` would print it."""
    return app([str(argument) for argument in arguments], exit_on_error=False, print_error=False)
