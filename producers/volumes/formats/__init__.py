"""One file for each format of moments: how to tell it, how to open it, and what its reader gets wrong.

A workaround acts only where it finds the fault, so that it stays right when the reader is mended.
"""

from producers.volumes.formats.cfradial import CfRadial1, CfRadial2
from producers.volumes.formats.format import Format
from producers.volumes.formats.gamic import Gamic
from producers.volumes.formats.iris import Iris
from producers.volumes.formats.level2 import Level2
from producers.volumes.formats.odim import Odim
from producers.volumes.formats.rainbow import Rainbow
from producers.volumes.formats.uf import Uf

FORMATS: tuple[Format, ...] = (Level2(), Iris(), Odim(), CfRadial1(), CfRadial2(), Gamic(), Rainbow(), Uf())
