#!lua
-- Keeps a notice (ARGV[2]) that overtook its ECG. At the limit, another gives way.
for _, notices in ipairs(args.keys) do
  if redis.call('HLEN', notices) >= args.limit and redis.call('HEXISTS', notices, args.name) == 0 then
    redis.call('HDEL', notices, redis.call('HKEYS', notices)[1])
  end
  redis.call('HSET', notices, args.name, ARGV[2])
  redis.call('PEXPIRE', notices, math.ceil(args.keep_s * 1000))
end
