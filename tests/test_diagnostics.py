"""How diagnostics are counted, merged and worded."""

import numpy as np

from stimlab.diagnostics import Flags, Message, Share, Subject, to_sentences

TOO_SHORT = Message("ran for only {steps:time}", "Raise {flag.sigma} to {sigma:g}.")


def test_a_batch_reports_the_values_of_its_first_point_that_holds_and_counts_the_rest():
    subject = Subject("network", {"J": np.array([0.1, 0.2, 0.3]), "N": 5})
    holds = np.array([False, True, True])
    diagnostics = subject.report_if(holds, TOO_SHORT, steps=2000, sigma=np.array([1.0, 2.0, 3.0]))
    assert to_sentences(diagnostics).warnings == [
        "network ran for only 2,000 steps (at J = 0.2, N = 5, and at 1 more point). "
        "Raise --sigma to 2."
    ]
    assert subject.report_if(holds & False, TOO_SHORT) == []


def test_diagnostics_merge_if_they_differ_only_in_numbers():
    def report(model, J, message=TOO_SHORT):
        return Subject(model, {"J": J}).report(message, steps=10, sigma=J)

    as_note = TOO_SHORT.with_hint("")
    diagnostics = [report("a", 1), report("b", 1), report("a", 2), report("a", 3, as_note)]
    assert to_sentences(diagnostics) == (
        [
            "a ran for only 10 steps (at J = 1, and at 1 more point). Raise --sigma to 1.",
            "b ran for only 10 steps (at J = 1). Raise --sigma to 1.",
        ],
        ["a ran for only 10 steps (at J = 3)."],
    )


def test_a_number_that_a_message_separates_by_keeps_its_diagnostics_apart():
    message = Message("took {count}", separate_by=("count",))
    diagnostics = [Subject("a", {}).report(message, count=count) for count in (96, 100)]
    assert to_sentences(diagnostics).notes == ["a took 96.", "a took 100."]


def test_shares_are_added_up_and_not_averaged():
    message = Message("failed on {share} of steps")
    shares = Share(1, 100), Share(2, 900)
    diagnostics = [Subject("a", {"J": 1}).report(message, share=share) for share in shares]
    assert to_sentences(diagnostics).notes[0].startswith("a failed on 0.3% of steps")


def test_a_hint_names_the_key_of_a_population_that_a_flag_would_not_reach():
    diagnostic = Subject("a", {}).report(TOO_SHORT, steps=10, sigma=1)
    (warning,) = to_sentences([diagnostic], lambda where: Flags("E", {"sigma"})).warnings
    assert warning.endswith("Raise populations.E.sigma to 1.")
