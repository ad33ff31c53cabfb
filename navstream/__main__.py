from navstream.cli.main import main

main()
