"""How far a case's moduli can be trusted: a range for each source of error.

``run`` puts an audit together. Each of ``solver``, ``grid``, ``boundary``, ``sample`` and ``threshold`` measures one
source: it changes a ``Specimen``, and has the ``Bench`` solve it within an allowance of work.
"""
