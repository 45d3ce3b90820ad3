#!lua
-- Keeps a note (ARGV[2]) until the archive has it.
redis.call('XADD', key('archive', 'notes'), '*', args.kind, ARGV[2])
