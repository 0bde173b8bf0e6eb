from flexenv_cli.main import main

main()
