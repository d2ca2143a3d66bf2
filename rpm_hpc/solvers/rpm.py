from rpm_hpc.solvers.paper import PaperRPM
VARIANTS = {"paper": PaperRPM}
