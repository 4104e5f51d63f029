"""The `uqengine` command: argument parsing and terminal output.

Commands import the product only when they run, so that `--help` answers at once.
"""

import sys
import warnings
from collections.abc import Sequence

import click

from uqengine.cli import exports, images, models, parts, starting, studies, system
from uqengine.errors import InputError, ResultWarning, RunError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="uqengine")
def uqengine() -> None:
    """Predict the stiffness and strength of the next part from CT scans, with confidence intervals.

    The exit status is 0 for success, 1 if the command ran but something failed, and 2 for invalid input.
    """


for _command in (
    starting.init,
    *(studies.run, studies.status, studies.report, studies.compare, exports.export, parts.check),
    *(models.calibrate, models.sample),
    *(images.inspect, images.solve),
    *(system.doctor, system.schema),
):
    uqengine.add_command(_command)


def _fail(message: object, status: int) -> int:
    printable = "".join(letter if letter.isprintable() else " " for letter in str(message))
    click.echo(f"error: {printable}", err=True)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):  # A Windows code page may lack a letter of a message.
        getattr(stream, "reconfigure", lambda **_: None)(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)  # Commands print the warnings themselves.
            return int(uqengine.main(arguments, prog_name="uqengine", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as request:
        request.show()
        return BAD_INPUT
    except click.ClickException as error:
        return _fail(error.format_message(), BAD_INPUT)
    except InputError as error:
        return _fail(error, BAD_INPUT)
    except (RunError, MemoryError, OSError) as error:
        return _fail(error, FAILED)
    except click.Abort:
        return _fail("interrupted; what had finished is kept", INTERRUPTED)
