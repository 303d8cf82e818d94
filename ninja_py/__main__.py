from ninja_py.cli.main import main

main()
