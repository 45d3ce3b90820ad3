#!lua
-- Keeps a large input (ARGV[2]) until a gateway has the time to read it. The same input twice is kept once.
if redis.call('EXISTS', key('input', args.id)) == 1 then return 1 end
redis.pcall('XGROUP', 'CREATE', key('inputs'), 'gateways', '0', 'MKSTREAM')
redis.call('HSET', key('input', args.id), 'payload', ARGV[2], 'cart', args.cart)
redis.call('HINCRBY', SIZES, 'held', #ARGV[2])
redis.call('XADD', key('inputs'), '*', 'id', args.id)
return 1
