"""`fastdemand run`, sent a signal just before its nth file operation on a matching path.

python signalled_driver.py SIGNAL METHOD PATH_PART N ARGUMENT...
"""

import itertools
import os
import signal
import sys
import time

from fastdemand._base.location import Location
from fastdemand._cli.main import main

name, method, path_part, nth = sys.argv[1:5]
action, calls = getattr(Location, method), itertools.count(1)


def signalling(self, *arguments):
    if path_part in self.path and next(calls) == int(nth):
        os.kill(os.getpid(), getattr(signal, name))
        # Stands for a long kernel, which the process must not wait for.
        time.sleep(3600)
    return action(self, *arguments)


setattr(Location, method, signalling)
del sys.argv[1:5]
main()
