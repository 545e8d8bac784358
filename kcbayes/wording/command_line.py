"""Sentences that only the command line says."""

from kcbayes.wording.catalogue import sentence


@sentence
def command_out_of_memory() -> str:
    return "The machine ran out of memory. Use fewer rows, draws or workers."


@sentence
def command_interrupted() -> str:
    return "Interrupted. No output file was changed."


@sentence
def command_crashed() -> str:
    return "This is a fault of kcbayes. Please report it with the lines above."
