from teflow.phy.sequences import pseudo_random


def test_is_the_published_shake_128_of_the_empty_string():
    assert pseudo_random("", 4).astype("<u4").tobytes().hex() == "7f9c2ba4e88f827d616045507605853e"


def test_a_longer_sequence_extends_a_shorter_one_and_names_differ():
    assert (pseudo_random("a", 50)[:9] == pseudo_random("a", 9)).all()
    assert (pseudo_random("a", 9) != pseudo_random("b", 9)).all()
