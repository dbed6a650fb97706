from click.testing import CliRunner

from ebthub.cli import main


def ebthub(*arguments, code=0, stdin=None):
    result = CliRunner().invoke(main, [str(each) for each in arguments], input=stdin, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result
