"""Every claim that the ledger judges: its identifier, and the words in which it is shown."""

_PAPERS_CLAIMS = {
    # The theory
    "margin": "Proposition: the margin is conservative",
    "theorem_printed": "Theorem, as printed",
    "consistency_tight_cap": "Consistency, as printed, where a tight first cap binds",
    "consistency_printed": "Consistency, as printed, under the paper's caps",
    "consistency_printed_limit": "Consistency, as printed, with a fairness limit too",
    "consistency_printed_biased": "Consistency, as printed, on biased screening",
    # The existing policy
    "existing_precision": "The existing policy's precision",
    "existing_gap": "The existing policy's gap",
    # Table 1
    "ipw_more_precise": "IPW is more precise than No-IPW",
    "ipw_violates_less": "IPW violates a rate less often than No-IPW",
    "violations_fall": "IPW violates a rate less often as N grows",
    "precision_rises": "IPW gains precision as N grows",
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
    "real_fairer": "On every data set, the fair model has a smaller gap than the existing policy",
    "limit_narrows": "On average, the limit narrows the gap",
    "limit_is_cheap": "On average, the limit takes more from the gap than from precision",
    "real_existing": "The existing policies' precision and gap",
}
# These are about our own programs, and so stay out of the paper's totals.
OWN_CLAIMS = {
    "theorem_repaired": "With our added constraint, the conic program finds the optimum",
    "consistency_revised": "The revised program is consistent on the paper's funnel",
    "consistency_revised_limit": "It is so with a fairness limit too",
    "consistency_revised_biased": "It is so on biased screening",
}
CLAIMS = _PAPERS_CLAIMS | OWN_CLAIMS
# The heading of the section that works a claim out, where that is not the table of verdicts.
WORKING = {
    "theorem_printed": "A-score-of-exactly-0",
    "consistency_tight_cap": "The-first-stage's-weights",
    "existing_precision": "The-existing-policy's-record",
    "existing_gap": "The-existing-policy's-gap",
    "abstract_gain": "The-abstract's-two-percentages",
    "abstract_reduction": "The-abstract's-two-percentages",
    "frontier_lead": "The-frontier",
    "real_more_precise": "Against-the-existing-policy",
    "real_fairer": "Against-the-existing-policy",
    "limit_narrows": "The-verdicts",
    "limit_is_cheap": "The-verdicts",
    "real_existing": "The-existing-policies",
    "margin": "Checking-the-proposition-and-the-theorem",
    "theorem_repaired": "Checking-the-proposition-and-the-theorem",
    **{key: "Consistency" for key in CLAIMS if key.startswith(("consistency_p", "consistency_r"))},
}
# Results that the chapters show, but do not judge.
TITLES = CLAIMS | {
    "ipw_violations": "IPW's share of violations",
    "quoted_precision": "Precision at the abstract's point",
    "quoted_gap": "Gap at the abstract's point",
}
