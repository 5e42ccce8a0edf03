from tests.stand_in import AVAILABLE

# Doctests are looked for in every module, and this one imports what an older runtime lacks.
collect_ignore = [] if AVAILABLE else ["programs.py"]
