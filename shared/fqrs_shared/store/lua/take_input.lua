#!lua flags=allow-oom
-- Lets go of the input `args.done`, and with a lease returns the entry and id of the next.
local inputs = key('inputs')
if redis.call('EXISTS', inputs) == 0 then return false end
if args.done and redis.call('XDEL', inputs, args.done.entry) == 1 then
  local input = key('input', args.done.id)
  redis.call('XACK', inputs, 'gateways', args.done.entry)
  redis.call('HINCRBY', SIZES, 'held', string.format('%d', -redis.call('HSTRLEN', input, 'payload')))
  redis.call('DEL', input)
end
if redis.call('XLEN', inputs) == 0 then
  redis.call('DEL', inputs)
  redis.call('HDEL', SIZES, 'held')
  return false
end
local entry = args.member and claim(inputs, 'gateways', 1)[1]
if not entry then return false end
renew_lease()
return {entry[1], entry[2][2]}
