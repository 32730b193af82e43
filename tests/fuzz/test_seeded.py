import random

import pytest

from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("kind", TARGETS)
def test_damaged_files_are_read_or_refused(tmp_path, kind):
    seeds, read = TARGETS[kind]
    file, choices = tmp_path / f"a.{kind}", random.Random(0)
    for content in seeds(file):
        for _ in range(20):
            damaged = bytearray(content)
            for _ in range(choices.choice([1, 1, 3])):
                byte = choices.choice([choices.randrange(256), *b'\0\xff",\n'])
                damaged[choices.randrange(len(damaged))] = byte
            file.write_bytes(damaged)
            read(file)
