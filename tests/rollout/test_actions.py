import numpy as np
import pytest
import torch

import evacgym
from evacgym.rollout.actions import check_actions


@pytest.mark.parametrize(
    ("answer", "mend"),
    [
        ((np.zeros(6, int), None), r"give only \[0\]"),
        ((np.array(1), None), r"give only \[0\]"),
        (torch.zeros(6, requires_grad=True), "detach"),
        ([torch.zeros((), requires_grad=True)] * 6, "detach"),
    ],
)
def test_what_a_network_hands_back_in_place_of_an_action_is_refused_with_the_mend(answer, mend):
    with pytest.raises(evacgym.InputError, match=mend):
        check_actions(answer, (6,), 4)
