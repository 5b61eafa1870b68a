from types import SimpleNamespace

from pycosim.methods.schedulers import Sweep


def swept(errors):
    bench = SimpleNamespace(
        given=(1.0, 0.5), tolerance=0.1, error_at={(x, 0.5): e for x, e in errors.items()}.__getitem__
    )
    return Sweep(range=(1, 4), step=1).choose(bench)


def test_the_grid_has_round_numbers_and_both_ends():
    assert Sweep().grid == [k / 10 for k in range(10, 26)]
    assert Sweep(range=(1.0, 1.25)).grid == [1.0, 1.1, 1.2, 1.25]
    assert Sweep(range=(2.0, 2.0)).grid == [2.0]


def test_the_sweep_stops_at_the_smallest_feasible_gain():
    choice = swept({1: None, 2: 0.3, 3: 0.1, 4: 0.01})
    assert (choice.scales((1.0, 0.5)), choice.feasible, list(dict(choice.trials))) == ((3, 0.5), True, [1, 2, 3])


def test_with_no_feasible_gain_it_reports_the_best_which_need_not_be_the_highest():
    choice = swept({1: 0.5, 2: 0.2, 3: 0.4, 4: None})
    assert (choice.trans_scale, choice.feasible) == (2, False)
