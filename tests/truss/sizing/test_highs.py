import os

from truss.sizing import highs


def test_the_stray_line_is_dropped_and_other_output_is_kept(capfd, monkeypatch):
    def noisy(costs):
        os.write(1, b"mine\nHighsMipSolverData::transformNewIntegerFeasibleSolution tmp.run();\n")
        return costs

    monkeypatch.setattr(highs.optimize, "milp", noisy)
    assert highs.milp([1]) == [1]
    os.write(1, b"later\n")
    assert capfd.readouterr().out == "mine\nlater\n"
