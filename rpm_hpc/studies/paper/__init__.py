"""The experiments of Peng, Nepal and Dayal (2020). Each module's ``run(lab)`` returns an ``Outcome``."""

#: Each study's module and title.
STUDIES = {
    "fields": "Fields round one fibre",
    "contrast": "Cost against contrast",
    "n_max": "How often the basis should grow",
    "fraction": "Cost against volume fraction",
    "basis": "Basis size against grid size",
    "two_fibres": "Two stiff fibres",
    "table1": "RPM round the accelerated scheme",
    "reference": "Sensitivity to the reference medium",
    "gradient_flow": "The gradient flow",
}
