"""Every claim that the ledger judges: its identifier, and the words in which it is shown."""

CLAIMS = {
    # The theory
    "margin": "Proposition: the margin is conservative",
    "theorem_printed": "Theorem, as printed",
    "theorem_repaired": "Theorem, with one constraint added: it finds the optimum",
    "consistency_tight_cap": "Consistency, as printed, where a tight first cap binds",
    "consistency_printed": "Consistency, as printed, under the paper's caps",
    "consistency_repaired": "Consistency, with our repairs",
    # The existing policy
    "existing_precision": "The existing policy's precision",
    "existing_gap": "The existing policy's gap",
    # Table 1
    "ipw_more_precise": "IPW is more precise than No-IPW",
    "ipw_violates_less": "IPW violates a rate less often than No-IPW",
    "violations_fall": "IPW violates a rate less often as N grows",
    "precision_rises": "IPW gains precision as N grows, up to N = 800",
    "ipw_precision": "IPW's precision",
    "ipw_gap": "IPW's gap",
    "no_ipw_precision": "No-IPW's precision",
    "no_ipw_gap": "No-IPW's gap",
    "no_ipw_violations": "No-IPW's share of violations",
    # Figure 3
    "frontier_lead": "IPW is more precise than No-IPW at the same gap",
    "abstract_gain": "The abstract's 11.6% gain in precision",
    "abstract_reduction": "The abstract's 38% reduction in the gap",
    # Table 2
    "real_more_precise": "On every data set, both models are more precise than the existing policy",
    "real_fairer": "On every data set, the fair model is less unfair than the existing policy",
    "limit_narrows": "On average, the limit narrows the gap",
    "limit_is_cheap": "On average, the limit takes more from the gap than from precision",
    "real_existing": "The existing policies' precision and gap",
}
# Results that the chapters show, but do not judge.
TITLES = CLAIMS | {
    "ipw_violations": "IPW's share of violations",
    "quoted_precision": "The quoted point's precision",
    "quoted_gap": "The quoted point's gap",
}
